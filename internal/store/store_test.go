package store

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(t.Context(), Options{Dir: dir})
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestBothStoresKeepWhatIsCommitted(t *testing.T) {
	k, op := aka.Key{1}, aka.Key{2}
	kept := hss.Records{
		Subscribers: []hss.Subscriber{{
			IMPI: "o'brien@ims.test", IMSI: "001010000000001", MSISDNs: []string{"+1"}, Password: "p", LineIDs: []string{"l"},
			SIM:     &hss.SIM{K: k, OP: &op, OPc: aka.OPc(k, op), AMF: aka.AMF{1, 2}, SQN: aka.MaxSQN},
			Address: netip.MustParsePrefix("2001:db8::/64"), Profile: "gold", Disabled: true,
			Identities: []hss.Identity{{URI: "tel:+1", Set: 2, Barred: true, Shared: true, MaxFlows: 3, DisplayName: "Ö", AliasGroup: "a"}},
		}, {IMPI: "psi@ims.test", Service: true, ApplicationServer: "sip:as", Identities: []hss.Identity{{URI: "sip:!.*!@ims.test"}}}},
		Profiles:      []hss.Profile{{Name: "gold", SharedSets: []uint32{1}}},
		Registrations: []hss.Registration{{IMPI: "psi@ims.test", Set: 2, State: hss.Unregistered, ServerName: "sip:s", Origin: cx.Origin{Host: "h", Realm: "r"}}},
		SQNs:          map[string]aka.SQN{"gone": 15, "later": aka.MaxSQN},
	}
	changes := []hss.Change{
		{Put: kept},
		{Put: hss.Records{
			Subscribers: []hss.Subscriber{{IMPI: "gone"}}, Profiles: []hss.Profile{{Name: "gone"}}, SQNs: map[string]aka.SQN{"gone": 5},
			Registrations: []hss.Registration{{IMPI: "gone", State: hss.Registered}, {IMPI: "psi@ims.test", State: hss.Registered}},
		}},
		{
			AdvanceSQNs: 10, RemoveSubscribers: []string{"gone"}, RemoveProfiles: []string{"gone"},
			Put: hss.Records{Registrations: []hss.Registration{{IMPI: "psi@ims.test"}}, SQNs: map[string]aka.SQN{"later": aka.MaxSQN}},
		},
	}
	for name, s := range map[string]hss.Store{"memory": NewMemory(), "sqlite": open(t, filepath.Join(t.TempDir(), "a b?c#d%41"))} {
		for _, c := range changes {
			check(t, s.Commit(t.Context(), c))
		}
		got, err := s.LoadAll(t.Context())
		check(t, err)
		slices.SortFunc(got.Subscribers, func(a, b hss.Subscriber) int { return cmp.Compare(a.IMPI, b.IMPI) })
		if !reflect.DeepEqual(got, kept) {
			t.Errorf("%s:\ngot  %+v\nwant %+v", name, got, kept)
		}
	}
}

func TestFullDatabaseTakesNoneOfAChange(t *testing.T) {
	s := open(t, t.TempDir())
	check(t, s.engine.(*sqlite).pragma(`max_page_count = 20`))
	var change hss.Change
	for i := range 2000 {
		change.Put.Subscribers = append(change.Put.Subscribers, hss.Subscriber{IMPI: string(rune(0x100 + i))})
	}
	if s.Commit(t.Context(), change) == nil {
		t.Fatal("the change fitted")
	}
	change.Put.Subscribers = change.Put.Subscribers[:1]
	check(t, s.Commit(t.Context(), change))
	if got, err := s.LoadAll(t.Context()); err != nil || len(got.Subscribers) != 1 {
		t.Fatalf("%d subscribers, %v", len(got.Subscribers), err)
	}
}

func TestFilesArePrivate(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Chmod(dir, 0o755))
	open(t, dir)
	for _, name := range []string{".", databaseFile, databaseFile + "-wal", databaseFile + "-shm", "schema.lock"} {
		info, err := os.Stat(filepath.Join(dir, name))
		check(t, err)
		if info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
}

func TestOneOwnerAtATime(t *testing.T) {
	dir := t.TempDir()
	first, err := Claim(dir, "hss", 0)
	check(t, err)
	if _, err := Claim(dir, "hss", 0); !errors.Is(err, ErrInUse) {
		t.Fatal(err)
	}
	time.AfterFunc(20*time.Millisecond, func() { _ = first.Close() })
	second, err := Claim(dir, "hss", time.Minute)
	check(t, err)
	check(t, second.Close())
}

func TestStoreFromANewerVersionIsRefused(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	check(t, s.submit([]statement{bind(`INSERT INTO migrations (version) VALUES (1000)`)}, true))
	for range 2 { // a refusal lets go of the lock
		if _, err := Open(t.Context(), Options{Dir: dir}); !errors.Is(err, ErrNewer) {
			t.Fatal(err)
		}
	}
}
