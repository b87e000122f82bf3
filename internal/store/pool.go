package store

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/cx"
)

var errBehind = errors.New("the HSS has to load the store again")

// pool is the store of an HSS on PostgreSQL. A turn is a transaction that holds turnLock.
//
// It has a connection of its own, which any failure ends and only LoadAll
// replaces. So an HSS never builds on memory that a lost commit, or a server
// restored from a backup, has made wrong.
type pool struct {
	store  *Store
	config *pgx.ConnConfig
	conn   *pgx.Conn
	seen   int64 // the last turn that the HSS knows of
}

var _ hss.SharedStore = (*pool)(nil)

// LoadAll reads a snapshot, and holds up nobody's turn.
func (p *pool) LoadAll(ctx context.Context) (all hss.Records, err error) {
	p.disconnect()
	if p.conn, err = pgx.ConnectConfig(ctx, p.config); err == nil {
		err = pipeline{p.conn}.read(ctx, slices.Concat(
			[]query{bind(`BEGIN ISOLATION LEVEL REPEATABLE READ`).each(nil), bind(`SELECT COALESCE(MAX(number), 0) FROM turns`).into(&p.seen)},
			everything(&all),
			[]query{bind(`COMMIT`).each(nil)},
		)...)
	}
	if err != nil {
		return hss.Records{}, p.settle(err)
	}
	return all, nil
}

// Begin does not count a failure against the store: LoadAll, which follows, will tell.
func (p *pool) Begin(ctx context.Context, reaches func(cx.Origin) bool) ([]hss.Change, error) {
	if p.conn == nil {
		return nil, errBehind
	}
	news, err := p.begin(ctx, reaches)
	if err != nil {
		p.disconnect()
	}
	return news, p.store.named(err)
}

func (p *pool) begin(ctx context.Context, reaches func(cx.Origin) bool) ([]hss.Change, error) {
	deadline, _ := ctx.Deadline()
	limit := strconv.FormatInt(max(time.Until(deadline).Milliseconds(), 1), 10)
	var missed []summary
	var origins []cx.Origin
	err := pipeline{p.conn}.read(ctx,
		bind(`BEGIN`).each(nil),
		// The server ends the turn of an HSS that has frozen or been cut off.
		bind(`SELECT set_config('idle_in_transaction_session_timeout', $1, true), set_config('lock_timeout', $1, true)`, limit).each(nil),
		bind(`SELECT pg_advisory_xact_lock($1)`, turnLock).each(nil),
		bind(`SELECT document, number FROM turns WHERE number > $1 ORDER BY number`, p.seen).each(summaries(&p.seen, &missed)),
		bind(`SELECT DISTINCT origin_host, origin_realm FROM notices`).each(func(from row) error {
			var origin cx.Origin
			err := from.Scan(&origin.Host, &origin.Realm)
			origins = append(origins, origin)
			return err
		}),
	)
	if err != nil {
		return nil, err
	}
	news := make([]hss.Change, len(missed)+1)
	var details []query
	for i, s := range missed {
		details = append(details, s.expand(&news[i])...)
	}
	for _, origin := range origins {
		if reaches(origin) {
			details = append(details, takeNotices(origin, &news[len(missed)].Notices))
		}
	}
	if len(details) > 0 {
		err = pipeline{p.conn}.read(ctx, details...)
	}
	return news, err
}

// Commit ends the turn.
func (p *pool) Commit(ctx context.Context, c hss.Change) error {
	statements, err := statementsOf(c)
	if err != nil {
		return p.settle(err)
	}
	flush := durable(c, statements)
	if len(statements)+len(c.Notices) > 0 {
		p.seen++
		told, err := tell(p.seen, c, len(statements))
		if err != nil {
			return p.settle(err)
		}
		statements = append(statements, told...)
	}
	return p.settle(pipeline{p.conn}.write(ctx, append(statements, bind(`COMMIT`)), flush))
}

func (p *pool) settle(err error) error {
	if err != nil {
		p.disconnect()
	}
	s := p.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.note(&s.turnFailure, s.named(err))
	return s.turnFailure
}

func (p *pool) disconnect() {
	if p.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = p.conn.Close(ctx) // it is closed even so
		p.conn = nil
	}
}
