package ifc

import (
	"regexp"
	"sync"

	"github.com/rs/zerolog"
)

const maxPatterns = 4096

// scope is how a pattern is applied.
type scope uint8

const (
	anywhere  scope = iota
	wholeName       // in any letter case, so that "To" does not find Refer-To
)

type patternKey struct {
	text  string
	scope scope
}

// patterns is a bounded cache of compiled regular expressions.
type patterns struct {
	log zerolog.Logger

	mu       sync.RWMutex
	compiled map[patternKey]func(string) bool
}

func (p *patterns) get(text string, s scope) func(string) bool {
	key := patternKey{text, s}
	p.mu.RLock()
	matches := p.compiled[key]
	p.mu.RUnlock()
	if matches != nil {
		return matches
	}
	matches = p.compile(key)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.compiled == nil {
		p.compiled = map[patternKey]func(string) bool{}
	}
	for victim := range p.compiled {
		if len(p.compiled) < maxPatterns {
			break
		}
		delete(p.compiled, victim)
	}
	p.compiled[key] = matches
	return matches
}

func (p *patterns) compile(key patternKey) func(string) bool {
	text := key.text
	if key.scope == wholeName {
		text = "^(?i:" + text + ")$"
	}
	re, err := regexp.Compile(text)
	if err != nil {
		p.log.Warn().Err(err).Str("pattern", key.text).Msg("a filter criterion has a bad regular expression, which matches nothing")
		return func(string) bool { return false }
	}
	return re.MatchString
}
