package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/imscore/imscore/internal/testenv"
)

// files returns the text of the repository's files whose names end in suffix.
func files(t *testing.T, suffix string) map[string]string {
	t.Helper()
	found := map[string]string{}
	err := filepath.WalkDir(testenv.Root(t), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, suffix) {
			return err
		}
		text, err := os.ReadFile(path)
		found[path] = string(text)
		return err
	})
	if err != nil || len(found) == 0 {
		t.Fatalf("found %d files: %v", len(found), err)
	}
	return found
}

func captures(pattern, text string) (all []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, match[1])
	}
	return all
}

func TestEveryTestThatTheDocsNameExists(t *testing.T) {
	var tests []string
	for _, source := range files(t, "_test.go") {
		tests = append(tests, captures(`(?m)^func ((?:Test|Fuzz)\w+)\(`, source)...)
	}
	for path, page := range files(t, ".md") {
		for _, name := range captures("`((?:Test|Fuzz)[A-Z]\\w+)`", page) {
			if !slices.Contains(tests, name) {
				t.Errorf("%s names %s, which does not exist", path, name)
			}
		}
	}
}

func TestEveryClauseHasAStateAndEveryClaimATest(t *testing.T) {
	rows := captures(`(?m)^\| (.*) \|$`, files(t, ".md")[filepath.Join(testenv.Root(t), "docs", "conformance.md")])
	if len(rows) == 0 {
		t.Fatal("the page has no rows")
	}
	for _, row := range rows {
		switch cells := strings.Split(row, "|"); strings.TrimSpace(cells[2]) {
		case "State", "not done", "void":
		case "done", "partial":
			if !strings.Contains(cells[3], "`Test") {
				t.Errorf("no test shows: %s", row)
			}
		default:
			t.Errorf("unknown state in: %s", row)
		}
	}
}

func TestEveryLinkBetweenPagesLeadsSomewhere(t *testing.T) {
	for path, page := range files(t, ".md") {
		for _, target := range captures(`\]\(([^):#]+)[)#]`, page) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), target)); err != nil {
				t.Errorf("%s links to %s, which does not exist", path, target)
			}
		}
	}
}
