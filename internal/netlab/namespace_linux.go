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
	// rerunVariable tells a run in a user namespace what it is for.
	rerunVariable   = "NETLAB_RERUN"
	toProbe, toWork = "probe", "work"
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

// again is this program as the root of a new user and network namespace.
func again(purpose string) *exec.Cmd {
	cmd := exec.Command("/proc/self/exe")
	cmd.Args, cmd.Env = os.Args, append(os.Environ(), rerunVariable+"="+purpose)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	dieWithParent(cmd)
	return cmd
}

// probeUserNamespace tries one out, because some systems, such as Ubuntu with
// AppArmor, grant a user namespace and then no rights in it.
func probeUserNamespace() error {
	if err := again(toProbe).Run(); err != nil {
		return fmt.Errorf("this system gives an ordinary user no network namespaces (%w): run with sudo", err)
	}
	return nil
}

func rerun() (status int, err error) {
	if os.Getenv(rerunVariable) != "" {
		return 0, errors.New("cannot make a network namespace, even in a user namespace")
	}
	if err := probeUserNamespace(); err != nil {
		return 0, err
	}
	cmd := again(toWork)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer signal.Stop(signals)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	done := make(chan struct{})
	go func() {
		_ = cmd.Wait() // the status tells
		close(done)
	}()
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

// A probe ends here, before the program can do anything.
func init() {
	switch os.Getenv(rerunVariable) {
	case toProbe:
		if !privileged() {
			os.Exit(1)
		}
		os.Exit(0)
	case toWork:
		_ = loopbackUp() // the probe has done the same
	}
}
