package netlab

import (
	"bytes"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	captureBuffer = 8 << 20
	maxFrame      = 1 << 17 // segmentation offload makes frames far above the MTU
	maxBacklog    = captureBuffer / 256
)

// Frame is an Ethernet frame, which the receiver may keep.
type Frame []byte

// Capture calls seen, on one goroutine at a time, for each frame that passes
// the link in either direction. Frames that passed before a call of stop have
// been seen when it returns.
func (l Link) Capture(seen func(Frame)) (stop func() error, err error) {
	fd, err := packetSocket(l, true)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), l.Name)
	done := make(chan struct{})
	buf := make([]byte, maxFrame)
	go func() {
		defer close(done)
		for n, err := file.Read(buf); err == nil; n, err = file.Read(buf) {
			seen(bytes.Clone(buf[:n]))
		}
	}()
	return sync.OnceValue(func() error {
		err := file.SetReadDeadline(time.Unix(1, 0))
		<-done
		for range maxBacklog {
			n, empty := syscall.Read(fd, buf)
			if empty != nil {
				break
			}
			seen(bytes.Clone(buf[:n]))
		}
		return errors.Join(err, file.Close())
	}), nil
}

// Record writes the frames that pass the link to w, in pcap format.
func (l Link) Record(w io.Writer) (stop func() error, err error) {
	pcap := pcapgo.NewWriter(w)
	if err := pcap.WriteFileHeader(maxFrame, layers.LinkTypeEthernet); err != nil {
		return nil, err
	}
	var failed error
	stopCapture, err := l.Capture(func(f Frame) {
		if failed == nil {
			failed = pcap.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(f), Length: len(f)}, f)
		}
	})
	if err != nil {
		return nil, err
	}
	return func() error {
		err := stopCapture()
		return errors.Join(failed, err)
	}, nil
}

// Inject sends a frame out of the link, past the namespace's IP stack.
func (l Link) Inject(f Frame) error {
	fd, err := packetSocket(l, false)
	if err != nil {
		return err
	}
	_, err = syscall.Write(fd, f)
	return errors.Join(err, syscall.Close(fd))
}
