// Package pgtest gives tests databases on a private PostgreSQL server. The
// server listens only on a Unix socket, and ends with the test binary.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/imscore/imscore/internal/testenv"
)

// Password is that of every database. It must never be logged.
const Password = "battery-staple"

const (
	nobody   = 65534
	patience = 2 * time.Minute
)

// script runs the server until its standard input closes, as it does however the test binary ends.
const script = `trap 'rm -rf "$2"' EXIT
trap '' INT
echo "$3" >password
"$1/initdb" -D data -U imscore --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync || exit
"$1/postgres" -D data -k "$2" -p 5432 -c listen_addresses= -c fsync=off -c shared_buffers=16MB -c dynamic_shared_memory_type=mmap &
read -r _
kill -QUIT $!
wait`

var server struct {
	once      sync.Once
	dir       string
	err       error
	lifeline  *os.File // kept from the garbage collector
	databases atomic.Int32
}

// Database is an empty database of one test.
type Database struct {
	URL string

	t    testing.TB
	name string
}

// New makes a database. The first call starts the server.
func New(t testing.TB) *Database {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // the pattern is sound
	if len(found) == 0 {
		found = []string{testenv.Peer(t, "initdb")}
	}
	server.once.Do(func() { server.err = start(filepath.Dir(found[len(found)-1])) })
	if server.err != nil {
		t.Fatal(server.err)
	}
	d := &Database{t: t, name: fmt.Sprint("test", server.databases.Add(1))}
	d.URL = urlOf(d.name)
	d.administer("CREATE DATABASE " + d.name)
	return d
}

// Disconnect ends every session, and refuses new ones until Reconnect.
func (d *Database) Disconnect() {
	d.t.Helper()
	d.administer("ALTER DATABASE " + d.name + " ALLOW_CONNECTIONS false")
	d.administer("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = '" + d.name + "'")
}

// Reconnect undoes Disconnect.
func (d *Database) Reconnect() {
	d.t.Helper()
	d.administer("ALTER DATABASE " + d.name + " ALLOW_CONNECTIONS true")
}

func (d *Database) administer(sql string) {
	d.t.Helper()
	if err := execute(sql); err != nil {
		d.t.Fatal(err)
	}
}

func urlOf(database string) string {
	return fmt.Sprintf("postgres://imscore:%s@/%s?host=%s&port=5432", Password, database, server.dir)
}

func execute(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, urlOf("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

func start(bin string) (err error) {
	// In /tmp, the socket's name is short enough and another user can reach it.
	if server.dir, err = os.MkdirTemp("/tmp", "imscore-postgres-"); err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(server.dir, "log"))
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	stdin, lifeline, err := os.Pipe()
	if err != nil {
		return err
	}
	cmd := unprivileged("sh", "-c", script, "sh", bin, server.dir, Password)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr, server.lifeline = server.dir, stdin, log, log, lifeline
	if err := errors.Join(cmd.Start(), stdin.Close()); err != nil {
		return err
	}
	var exited atomic.Bool
	go func() { _ = cmd.Wait(); exited.Store(true) }()
	for deadline := time.Now().Add(patience); !exited.Load() && time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if err = execute("SELECT 1"); err == nil {
			return nil
		}
	}
	said := make([]byte, 4096)
	n, _ := log.ReadAt(said, 0) // it ends early
	return errors.Join(fmt.Errorf("PostgreSQL did not start:\n%s", said[:n]), err)
}

// unprivileged avoids root, as which PostgreSQL will not run.
func unprivileged(args ...string) *exec.Cmd {
	attributes := &syscall.SysProcAttr{Setpgid: true}
	switch {
	case os.Geteuid() != 0:
	case os.Chown(server.dir, nobody, nobody) == nil:
		attributes.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	default: // root of a user namespace that has no other user
		args = append([]string{"unshare", "--user", fmt.Sprint("--map-user=", nobody), fmt.Sprint("--map-group=", nobody)}, args...)
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.SysProcAttr = attributes
	return cmd
}
