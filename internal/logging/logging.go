// Package logging makes the process's logger: readable on a terminal, JSON
// anywhere else.
package logging

import (
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/term"
)

// Format is how log lines are written.
type Format string

// The formats.
const (
	Auto Format = "auto"
	Text Format = "text"
	JSON Format = "json"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (f *Format) UnmarshalText(text []byte) error {
	if !slices.Contains([]Format{Auto, Text, JSON}, Format(text)) {
		return fmt.Errorf("%q is not auto, text or json", text)
	}
	*f = Format(text)
	return nil
}

// Level is the least severity that is written.
type Level string

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *Level) UnmarshalText(text []byte) error {
	if !slices.Contains([]string{"debug", "info", "warn", "error"}, string(text)) {
		return fmt.Errorf("%q is not debug, info, warn or error", text)
	}
	*l = Level(text)
	return nil
}

// New returns a logger that writes to out.
func New(out io.Writer, format Format, level Level) zerolog.Logger {
	zerolog.TimeFieldFormat = time.RFC3339Nano
	file, isFile := out.(*os.File)
	terminal := isFile && term.IsTerminal(int(file.Fd()))
	if format == Text || format == Auto && terminal {
		// The console writer quotes any field that holds a control character.
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: "15:04:05.000", NoColor: !terminal || os.Getenv("NO_COLOR") != ""}
	}
	threshold, _ := zerolog.ParseLevel(string(level)) // UnmarshalText has checked it
	return zerolog.New(out).Level(threshold).With().Timestamp().Logger()
}
