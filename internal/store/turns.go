package store

import (
	"encoding/json"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/provision/document"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
)

const (
	// An HSS that is more turns behind than are kept, or that has missed one with
	// more statements than maxSummary, loads everything again.
	keptTurns  = 4096
	maxSummary = 10_000

	noticeLifetime = time.Hour
)

// summary is a turn as the other HSSs read it. It only names the subscribers
// and profiles, so that their secrets stay in one place.
type summary struct {
	TooLarge          bool               `json:"too_large,omitempty"`
	Subscribers       []string           `json:"subscribers,omitempty"`
	Profiles          []string           `json:"profiles,omitempty"`
	SQNs              map[string]aka.SQN `json:"sqns,omitempty"`
	Registrations     []hss.Registration `json:"registrations,omitempty"`
	Flags             []hss.Flags        `json:"flags,omitempty"`
	RemoveSubscribers []string           `json:"remove_subscribers,omitempty"`
	RemoveProfiles    []string           `json:"remove_profiles,omitempty"`
}

func summarize(c hss.Change) summary {
	s := summary{
		SQNs: c.Put.SQNs, Registrations: c.Put.Registrations, Flags: c.Put.Flags,
		RemoveSubscribers: c.RemoveSubscribers, RemoveProfiles: c.RemoveProfiles,
	}
	for _, subscriber := range c.Put.Subscribers {
		s.Subscribers = append(s.Subscribers, subscriber.IMPI)
	}
	for _, profile := range c.Put.Profiles {
		s.Profiles = append(s.Profiles, profile.Name)
	}
	return s
}

// expand fills in a change, and returns the queries that complete it. They find
// each document as it is now, which a later turn would make it anyway.
func (s summary) expand(c *hss.Change) (queries []query) {
	c.Put = hss.Records{SQNs: s.SQNs, Registrations: s.Registrations, Flags: s.Flags}
	c.RemoveSubscribers, c.RemoveProfiles = s.RemoveSubscribers, s.RemoveProfiles
	if len(s.Subscribers) > 0 {
		named := bind(`SELECT impi, document FROM subscribers WHERE impi = ANY ($1)`, s.Subscribers)
		queries = append(queries, named.each(documents[document.Subscriber](&c.Put.Subscribers)))
	}
	if len(s.Profiles) > 0 {
		named := bind(`SELECT name, document FROM profiles WHERE name = ANY ($1)`, s.Profiles)
		queries = append(queries, named.each(documents[document.Profile](&c.Put.Profiles)))
	}
	return queries
}

// summaries scans the turns that follow seen, which it advances.
func summaries(seen *int64, into *[]summary) func(row) error {
	return func(from row) error {
		var number int64
		var s summary
		if err := scanJSON(from, &s, &number); err != nil {
			return err
		}
		if number != *seen+1 || s.TooLarge {
			return errBehind
		}
		*seen, *into = number, append(*into, s)
		return nil
	}
}

// tell returns the statements that tell the other HSSs of a turn.
func tell(number int64, c hss.Change, size int) ([]statement, error) {
	s := summary{TooLarge: true}
	if size <= maxSummary {
		s = summarize(c)
	}
	text, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	statements := []statement{
		bind(`INSERT INTO turns (number, document) VALUES ($1, $2)`, number, string(text)),
		bind(`DELETE FROM turns WHERE number = $1`, number-keptTurns),
	}
	notices := map[cx.Origin][]hss.Notice{}
	for _, n := range c.Notices {
		notices[n.About.Origin] = append(notices[n.About.Origin], n)
	}
	for to, list := range notices {
		if text, err = json.Marshal(list); err != nil {
			return nil, err
		}
		statements = append(statements, bind(`INSERT INTO notices (origin_host, origin_realm, turn, expires, document) VALUES ($1, $2, $3, $4, $5)`,
			validText(to.Host), validText(to.Realm), number, time.Now().Add(noticeLifetime).UnixMilli(), string(text)))
	}
	return statements, nil
}

func takeNotices(to cx.Origin, into *[]hss.Notice) query {
	const take = `WITH taken AS (DELETE FROM notices WHERE origin_host = $1 AND origin_realm = $2 RETURNING turn, expires, document)
		SELECT document FROM taken WHERE expires > $3 ORDER BY turn`
	return bind(take, to.Host, to.Realm, time.Now().UnixMilli()).each(func(from row) error {
		var list []hss.Notice
		err := scanJSON(from, &list)
		*into = append(*into, list...)
		return err
	})
}

// scanJSON scans a row whose first column is JSON.
func scanJSON[T any](from row, into *T, rest ...any) error {
	var text []byte
	if err := from.Scan(append([]any{&text}, rest...)...); err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}
