package journal

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
)

func TestRecordsReachTheFileOneToALineAndAFullFileIsSetAside(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "calls.jsonl")
		j, err := Open[string](path, zerolog.Nop())
		if err != nil {
			t.Fatal(err)
		}
		if err := os.Truncate(path, maxSize); err != nil {
			t.Fatal(err)
		}
		j.Add("a\nb")
		j.Add("c")
		time.Sleep(flushDelay)
		synctest.Wait()
		got, _ := os.ReadFile(path)
		if old, err := os.Stat(path + ".1"); err != nil || old.Size() != maxSize || string(got) != `"a\nb"`+"\n"+`"c"`+"\n" {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
