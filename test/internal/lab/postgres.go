package lab

import (
	"testing"

	"github.com/imscore/imscore/internal/pgtest"
)

// Postgres makes an empty database, which every namespace can reach. It
// returns the line of a config file that makes it the store.
func Postgres(t testing.TB) (config string, db *pgtest.Database) {
	t.Helper()
	db = pgtest.New(t)
	return "store: '" + db.URL + "'\n", db
}
