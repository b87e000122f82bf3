package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	connectTimeout = 5 * time.Second

	// The keys of our advisory locks: "ims" and a number.
	schemaLock = 0x696d7301
	turnLock   = 0x696d7302
)

// skipFlush lets a transaction commit without waiting for the server's disk.
var skipFlush = bind(`SELECT set_config('synchronous_commit', 'off', true)`)

func parseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil { // its text may hold the password
		return nil, errors.New("the store's URL has a parameter that is not valid, or names a file that cannot be read")
	}
	conn := config.ConnConfig
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "imscore")
	conn.RuntimeParams["default_transaction_isolation"] = "read committed" // a turn must see what came before its lock
	return config, nil
}

func nameOf(c *pgx.ConnConfig) string {
	return fmt.Sprintf("%q on PostgreSQL at %s", cmp.Or(c.Database, c.User), net.JoinHostPort(c.Host, strconv.Itoa(int(c.Port))))
}

// postgres is a database that several machines share.
type postgres struct{ conns *pgxpool.Pool }

func openPostgres(ctx context.Context, config *pgxpool.Config) (*postgres, error) {
	if err := migratePostgres(ctx, config.ConnConfig.Copy()); err != nil {
		return nil, err
	}
	conns, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	return &postgres{conns}, err
}

// migratePostgres holds a lock, so that processes that start together take turns.
func migratePostgres(ctx context.Context, config *pgx.ConnConfig) error {
	config.DefaultQueryExecMode = pgx.QueryExecModeExec // a statement may need the one before it to have run
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // which drops the lock
	if _, err := conn.Exec(ctx, `SELECT pg_advisory_lock($1)`, schemaLock); err != nil {
		return err
	}
	return migrate(ctx, pipeline{conn})
}

// write tries a new connection only if the lost one cannot have carried the commit.
func (e *postgres) write(ctx context.Context, statements []statement, durable bool) error {
	write := func(p pipeline) error { return p.write(ctx, statements, durable) }
	lost, err := e.use(ctx, write)
	if lost && pgconn.SafeToRetry(err) {
		_, err = e.use(ctx, write)
	}
	return err
}

// read tries a new connection unless the lost one has delivered a row.
func (e *postgres) read(ctx context.Context, queries ...query) error {
	delivered := false
	watched := make([]query, len(queries))
	for i, q := range queries {
		watched[i] = q.each(func(r row) error { delivered = true; return q.scan(r) })
	}
	read := func(p pipeline) error { return p.read(ctx, watched...) }
	lost, err := e.use(ctx, read)
	if lost && !delivered {
		_, err = e.use(ctx, read)
	}
	return err
}

// use lends a connection. If that turns out to be lost, the others are dropped
// with it: what ended one has most likely ended them all.
func (e *postgres) use(ctx context.Context, f func(pipeline) error) (lost bool, err error) {
	conn, err := e.conns.Acquire(ctx)
	if err != nil {
		return false, err
	}
	defer conn.Release()
	err = f(pipeline{conn})
	if lost = err != nil && ctx.Err() == nil && conn.Conn().IsClosed(); lost {
		e.conns.Reset()
	}
	return lost, err
}

func (e *postgres) close() error {
	e.conns.Close()
	return nil
}

// pipeline sends all the statements of a call in one round trip. Unless a
// transaction is open, the server makes one of them.
type pipeline struct {
	to interface {
		SendBatch(context.Context, *pgx.Batch) pgx.BatchResults
	}
}

func (p pipeline) write(ctx context.Context, statements []statement, durable bool) error {
	var batch pgx.Batch
	if !durable {
		batch.Queue(skipFlush.sql)
	}
	for _, s := range statements {
		batch.Queue(s.sql, s.args...)
	}
	return p.to.SendBatch(ctx, &batch).Close()
}

// read also takes queries with no scan, whose rows it drops.
func (p pipeline) read(ctx context.Context, queries ...query) error {
	var batch pgx.Batch
	for _, q := range queries {
		batch.Queue(q.sql, q.args...).Query(func(rows pgx.Rows) error {
			for q.scan != nil && rows.Next() {
				if err := q.scan(rows); err != nil {
					return err
				}
			}
			return rows.Err()
		})
	}
	return p.to.SendBatch(ctx, &batch).Close()
}
