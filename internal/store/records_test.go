package store

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/imscore/imscore/internal/testenv"
	"github.com/imscore/imscore/pkg/keep"
)

func valuesOf(t *testing.T, s *Store, owner string) map[string]string {
	t.Helper()
	values := map[string]string{}
	check(t, s.Load(t.Context(), "t", owner, func(r keep.Record) error { values[r.Key] = string(r.Value); return nil }))
	return values
}

func TestCoalescedChangesActAsIfCommittedOneByOne(t *testing.T) {
	onBoth(t, testCoalescing)
}

func testCoalescing(t *testing.T, o Options) {
	s := open(t, o)
	model := map[string]keep.Record{}
	owners := []string{"a", "b"}
	testenv.Property(t, func(r *rapid.T) {
		for range 6 {
			key, owner := rapid.SampledFrom([]string{"", "k\x00\xff"}).Draw(r, "key"), rapid.SampledFrom(owners).Draw(r, "owner")
			if rapid.Bool().Draw(r, "put") {
				model[key] = keep.Record{Table: "t", Key: key, Owner: owner, Value: rapid.SliceOfN(rapid.Byte(), 0, 2).Draw(r, "value"), Expires: time.Now().Add(time.Hour)}
				s.Put(model[key])
			} else if s.Delete("t", key, owner); model[key].Owner == owner {
				delete(model, key)
			}
			got, found, err := s.Get(t.Context(), "t", key)
			if want, exists := model[key]; err != nil || found != exists || got.Owner != want.Owner || string(got.Value) != string(want.Value) {
				r.Fatalf("got %v, %t, %v; want %v", got, found, err, want)
			}
		}
		for _, owner := range owners {
			want := map[string]string{}
			for key, record := range model {
				if record.Owner == owner {
					want[key] = string(record.Value)
				}
			}
			if got := valuesOf(t, s, owner); !maps.Equal(got, want) {
				r.Fatalf("%s has %q, want %q", owner, got, want)
			}
		}
	})
}

func TestExpiredRecordsAreHiddenAndThenPruned(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		for i := range pruneGroup + 1 {
			s.Put(keep.Record{Table: "t", Key: fmt.Sprint(i), Expires: time.Now()})
		}
		s.Put(keep.Record{Table: "t", Key: "live", Expires: time.Now().Add(time.Hour)})
		s.Put(keep.Record{Table: "other", Key: "for ever"})
		equal(t, valuesOf(t, s, ""), map[string]string{"live": ""})
		_, found, err := s.Get(t.Context(), "t", "0")
		check(t, err)
		equal(t, found, false)

		var rows int
		check(t, s.prune(t.Context()))
		check(t, s.engine.read(t.Context(), bind(`SELECT COUNT(*) FROM records`).into(&rows)))
		equal(t, rows, 2)
	})
}

func TestRecordsAreCommittedUnaskedAndOnClose(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		writer, reader := open(t, o), open(t, o)
		writer.Put(keep.Record{Table: "t", Key: "first"})
		eventually(t, "the commit", func() bool { return len(valuesOf(t, reader, "")) == 1 })
		writer.Put(keep.Record{Table: "t", Key: "last"})
		check(t, writer.Close())
		equal(t, len(valuesOf(t, reader, "")), 2)
		fails(t, writer.Sync(t.Context()), errClosed)
	})
}
