package netlab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	threadNamespace = "/proc/thread-self/ns/net"
	// rerunVariable marks the second run, so that there is never a third.
	rerunVariable = "NETLAB_RERUN"
)

func create() (file *os.File, err error) {
	unshare := func() error { return unix.Unshare(unix.CLONE_NEWNET) }
	err = visit(unshare, func() (err error) {
		if err := loopbackUp(); err != nil {
			return err
		}
		// Without this, where /proc/sys is read-only, link-local addresses only come a second later.
		_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/accept_dad", []byte("0"), 0)
		file, err = os.Open(threadNamespace)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make a network namespace: %w", err)
	}
	return file, nil
}

func enter(file *os.File, f func() error) error {
	return visit(func() error { return setns(file) }, f)
}

// visit moves the thread to another namespace, runs f, and brings it back.
func visit(move, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close() //nolint:errcheck // only read
	// Learn that the way back is open before leaving.
	if err := setns(home); err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	defer func() {
		if err := setns(home); err != nil {
			panic(fmt.Errorf("netlab: a thread is stuck in another namespace: %w", err))
		}
	}()
	return f()
}

func setns(file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var failed error
	err = raw.Control(func(fd uintptr) { failed = unix.Setns(int(fd), unix.CLONE_NEWNET) })
	return errors.Join(err, failed)
}

func dieWithParent(cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
}

// startAsRoot starts cmd as the root of a new user and network namespace.
func startAsRoot(cmd *exec.Cmd) error {
	if os.Getenv(rerunVariable) != "" {
		return errors.New("this system gives a user namespace no right to make network namespaces: run with sudo")
	}
	cmd.Env = append(os.Environ(), rerunVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot make a user namespace: %w; run with sudo", err)
	}
	return nil
}

func probeUserNamespace() error {
	cmd := exec.Command("/bin/sh", "-c", ":")
	if err := startAsRoot(cmd); err != nil {
		return err
	}
	return cmd.Wait()
}

func rerun() (status int, err error) {
	cmd := exec.Command("/proc/self/exe")
	cmd.Args, cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Args, os.Stdin, os.Stdout, os.Stderr
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer signal.Stop(signals)
	if err := startAsRoot(cmd); err != nil {
		return 0, err
	}
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for {
		select {
		case s := <-signals:
			_ = cmd.Process.Signal(s) // it may just have ended
		case <-done:
			if status = cmd.ProcessState.ExitCode(); status < 0 {
				status = 1 // a signal ended it
			}
			return status, nil
		}
	}
}

// The second run starts in a namespace whose loopback device is down. Where
// that cannot be changed, New fails too and says why.
func init() {
	if os.Getenv(rerunVariable) != "" {
		_ = loopbackUp()
	}
}
