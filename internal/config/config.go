// Package config is the settings of the binary: their defaults, and how a
// file, the environment and flags override them, in that order.
package config

import (
	"os"
	"path/filepath"

	"github.com/imscore/imscore/internal/logging"
)

// Config is every setting. Its YAML keys also name the environment variables.
type Config struct {
	Domain Domain `yaml:"domain"`
	Data   string `yaml:"data"`
	Log    Log    `yaml:"log"`
}

// Log configures logging.
type Log struct {
	Level  logging.Level  `yaml:"level"`
	Format logging.Format `yaml:"format"`
}

// Default returns the settings of a core that is given none.
func Default() Config {
	return Config{
		Domain: "ims.mnc001.mcc001.3gppnetwork.org",
		Data:   defaultDataDir(),
		Log:    Log{Level: "info", Format: logging.Auto},
	}
}

func defaultDataDir() string {
	if dir := os.Getenv("XDG_DATA_HOME"); dir != "" {
		return filepath.Join(dir, "imscore")
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "share", "imscore")
	}
	return "imscore-data"
}
