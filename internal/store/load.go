package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/provision/document"
	"github.com/imscore/imscore/pkg/aka"
)

// Load implements [hss.Store].
func (s *Store) Load(ctx context.Context) (hss.Records, error) {
	all := hss.Records{SQNs: map[string]aka.SQN{}}
	err := transact(ctx, s.db, func(ctx context.Context, tx *sql.Tx) error {
		return errors.Join(
			eachRow(ctx, tx, `SELECT impi, document FROM subscribers`, documents[document.Subscriber](&all.Subscribers)),
			eachRow(ctx, tx, `SELECT name, document FROM profiles`, documents[document.Profile](&all.Profiles)),
			eachRow(ctx, tx, `SELECT sim, bound FROM sequence_numbers`, func(row *sql.Rows) error {
				var sim string
				var bound aka.SQN
				err := row.Scan(&sim, &bound)
				all.SQNs[sim] = bound
				return err
			}),
			eachRow(ctx, tx, `SELECT impi, set_number, state, server_name, origin_host, origin_realm FROM assignments`, func(row *sql.Rows) error {
				var r hss.Registration
				err := row.Scan(&r.IMPI, &r.Set, &r.State, &r.ServerName, &r.Origin.Host, &r.Origin.Realm)
				all.Registrations = append(all.Registrations, r)
				return err
			}),
		)
	})
	return all, err
}

func eachRow(ctx context.Context, tx *sql.Tx, query string, scan func(*sql.Rows) error) error {
	rows, err := tx.QueryContext(ctx, query)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// documents scans rows of a key and a JSON document of type D.
func documents[D interface{ Parse() (T, error) }, T any](into *[]T) func(*sql.Rows) error {
	return func(row *sql.Rows) error {
		var key, text sql.RawBytes
		if err := row.Scan(&key, &text); err != nil {
			return err
		}
		var written D
		if err := json.Unmarshal(text, &written); err != nil {
			return fmt.Errorf("the record of %q is damaged: %w", key, err)
		}
		value, err := written.Parse()
		if err != nil {
			return fmt.Errorf("the record of %q is damaged: %w", key, err)
		}
		*into = append(*into, value)
		return nil
	}
}
