package store

import (
	"context"
	"encoding/json"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/provision/document"
)

const (
	putSubscriber = `INSERT INTO subscribers (impi, document) VALUES ($1, $2)
		ON CONFLICT (impi) DO UPDATE SET document = excluded.document`
	putProfile = `INSERT INTO profiles (name, document) VALUES ($1, $2)
		ON CONFLICT (name) DO UPDATE SET document = excluded.document`
	putBound = `INSERT INTO sequence_numbers (sim, bound) VALUES ($1, $2)
		ON CONFLICT (sim) DO UPDATE SET bound = excluded.bound`
	putAssignment = `INSERT INTO assignments (impi, set_number, state, server_name, origin_host, origin_realm)
		VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (impi, set_number) DO UPDATE SET state = excluded.state, server_name = excluded.server_name,
			origin_host = excluded.origin_host, origin_realm = excluded.origin_realm`
)

// Commit implements [hss.Store]. A change to registrations alone does not wait for the disk.
func (s *Store) Commit(_ context.Context, c hss.Change) error {
	statements, err := statementsOf(c)
	if err != nil {
		return err
	}
	return s.submit(statements, len(statements) > len(c.Put.Registrations))
}

func statementsOf(c hss.Change) (list []statement, err error) {
	if c.AdvanceSQNs > 0 {
		list = append(list, bind(`UPDATE sequence_numbers SET bound = bound + $1`, int64(c.AdvanceSQNs)))
	}
	for _, s := range c.Put.Subscribers {
		text, err := json.Marshal(document.FromSubscriber(s))
		if err != nil {
			return nil, err
		}
		list = append(list, bind(putSubscriber, s.IMPI, string(text)))
	}
	for _, p := range c.Put.Profiles {
		text, err := json.Marshal(document.FromProfile(p))
		if err != nil {
			return nil, err
		}
		list = append(list, bind(putProfile, p.Name, string(text)))
	}
	for sim, bound := range c.Put.SQNs {
		list = append(list, bind(putBound, sim, int64(bound)))
	}
	for _, r := range c.Put.Registrations {
		list = append(list, assignment(r))
	}
	for _, impi := range c.RemoveSubscribers {
		list = append(list, bind(`DELETE FROM subscribers WHERE impi = $1`, impi), bind(`DELETE FROM assignments WHERE impi = $1`, impi))
	}
	for _, name := range c.RemoveProfiles {
		list = append(list, bind(`DELETE FROM profiles WHERE name = $1`, name))
	}
	return list, nil
}

func assignment(r hss.Registration) statement {
	if r.State == hss.NotRegistered {
		return bind(`DELETE FROM assignments WHERE impi = $1 AND set_number = $2`, r.IMPI, int64(r.Set))
	}
	return bind(putAssignment, r.IMPI, int64(r.Set), int64(r.State), r.ServerName, r.Origin.Host, r.Origin.Realm)
}
