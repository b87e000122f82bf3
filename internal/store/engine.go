package store

import "context"

// engine is what differs between SQLite and PostgreSQL.
type engine interface {
	session
	close() error
}

type session interface {
	// write runs statements as one transaction. Only a durable one waits for the disk.
	write(ctx context.Context, statements []statement, durable bool) error
	// read calls scan for each row of each query.
	read(ctx context.Context, queries ...query) error
}

type statement struct {
	sql  string
	args []any
}

func bind(sql string, args ...any) statement { return statement{sql, args} }

type query struct {
	statement
	scan func(row) error
}

type row interface{ Scan(into ...any) error }

func (s statement) each(scan func(row) error) query { return query{s, scan} }

// into reads the only row.
func (s statement) into(values ...any) query {
	return s.each(func(r row) error { return r.Scan(values...) })
}
