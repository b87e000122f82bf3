// Package testenv finds what a test needs from outside the repository. When it
// is absent the test is skipped, or with CI=true it fails.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends a test that cannot run on this machine.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("cannot be skipped in CI: %s", fmt.Sprintf(format, args...))
	}
	t.Skipf(format, args...)
}

// Peer returns the path of a program that `make peers` installs.
func Peer(t testing.TB, program string) string {
	t.Helper()
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "%s is not installed: run `make peers`", program)
	return ""
}

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test does not run inside the repository")
	return ""
}

// Data returns the path of third-party test data, which is kept beside the
// repository in ../shared/testdata.
func Data(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", "testdata", name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "third-party test data is absent: %s", path)
	}
	return path
}

// ReadData returns the content of a file of third-party test data.
func ReadData(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Data(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}
