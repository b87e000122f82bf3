package store

import (
	"context"
	"database/sql"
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

// Commit implements [hss.Store].
func (s *Store) Commit(ctx context.Context, c hss.Change) error {
	return transact(ctx, s.db, func(ctx context.Context, tx *sql.Tx) error {
		w := &writer{ctx: ctx, tx: tx, prepared: map[string]*sql.Stmt{}}
		if c.AdvanceSQNs > 0 {
			w.exec(`UPDATE sequence_numbers SET bound = bound + $1`, int64(c.AdvanceSQNs))
		}
		w.put(c.Put)
		for _, impi := range c.RemoveSubscribers {
			w.exec(`DELETE FROM subscribers WHERE impi = $1`, impi)
			w.exec(`DELETE FROM assignments WHERE impi = $1`, impi)
		}
		for _, name := range c.RemoveProfiles {
			w.exec(`DELETE FROM profiles WHERE name = $1`, name)
		}
		return w.err
	})
}

// writer runs the statements of one transaction, up to the first that fails.
type writer struct {
	ctx      context.Context
	tx       *sql.Tx
	prepared map[string]*sql.Stmt // closed with the transaction
	err      error
}

func (w *writer) put(records hss.Records) {
	for _, s := range records.Subscribers {
		w.exec(putSubscriber, s.IMPI, w.text(json.Marshal(document.FromSubscriber(s))))
	}
	for _, p := range records.Profiles {
		w.exec(putProfile, p.Name, w.text(json.Marshal(document.FromProfile(p))))
	}
	for sim, bound := range records.SQNs {
		w.exec(putBound, sim, int64(bound))
	}
	for _, r := range records.Registrations {
		if r.State == hss.NotRegistered {
			w.exec(`DELETE FROM assignments WHERE impi = $1 AND set_number = $2`, r.IMPI, int64(r.Set))
		} else {
			w.exec(putAssignment, r.IMPI, int64(r.Set), int64(r.State), r.ServerName, r.Origin.Host, r.Origin.Realm)
		}
	}
}

func (w *writer) text(encoded []byte, err error) string {
	if w.err == nil {
		w.err = err
	}
	return string(encoded)
}

func (w *writer) exec(query string, args ...any) {
	if w.err == nil && w.prepared[query] == nil {
		w.prepared[query], w.err = w.tx.PrepareContext(w.ctx, query)
	}
	if w.err == nil {
		_, w.err = w.prepared[query].ExecContext(w.ctx, args...)
	}
}
