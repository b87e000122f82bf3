package config

import (
	"errors"
	"net/url"
	"strings"
)

// StoreURL names a PostgreSQL database. It may hold a password, so it prints
// and marshals without one, and no error quotes it.
type StoreURL string

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *StoreURL) UnmarshalText(text []byte) error {
	written := string(text)
	u, err := url.Parse(written)
	switch {
	case written == "":
	case !strings.HasPrefix(written, "postgres://") && !strings.HasPrefix(written, "postgresql://"):
		return errors.New("expected a URL such as postgres://user@host/database")
	// Part of a password with a stray delimiter would be taken for a host or a database, and be shown as one.
	case err != nil, strings.Contains(written, "#"), strings.Count(written, "@") > 1, strings.Contains(written, "@") && u.User == nil:
		return errors.New("the URL is malformed; in a user name or password, write @ / ? # % as %40 %2F %3F %23 %25")
	}
	*s = StoreURL(written)
	return nil
}

func (s StoreURL) String() string {
	const mask = "xxxxx"
	u, err := url.Parse(string(s))
	if err != nil {
		return mask
	}
	query := u.Query()
	for key := range query {
		if strings.Contains(strings.ToLower(key), "password") {
			query.Set(key, mask)
		}
	}
	u.RawQuery = query.Encode()
	return u.Redacted()
}

// MarshalText implements encoding.TextMarshaler.
func (s StoreURL) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
