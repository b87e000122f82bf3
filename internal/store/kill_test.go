package store

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/cx"
)

const (
	childVariable = "IMSCORE_TEST_ISSUE_VECTORS_IN"
	sims          = 4
)

// issueVectors imports the same stale SIMs as every run before it, then prints each SQN that it is given.
func issueVectors(t *testing.T, o Options) {
	h := startHSS(t, open(t, o))
	var in hss.Import
	for i := range sims {
		in.Subscribers = append(in.Subscribers, hss.Subscriber{IMSI: fmt.Sprintf("00101000000000%d", i), SIM: &hss.SIM{Algorithm: hss.XOR}})
	}
	_, err := h.Import(t.Context(), in)
	check(t, err)
	var phones sync.WaitGroup
	for i, s := range in.Subscribers {
		phones.Go(func() {
			for range 100_000 {
				answer, err := h.MultimediaAuth(t.Context(), cx.MAR{IMPI: s.IMSI, IMPU: "sip:" + s.IMSI + "@ims.test", ServerName: "sip:s", Scheme: cx.SchemeAKAv1})
				_, sqn, bad := aka.Verify(aka.XOR(aka.Key{}), answer.Vector.RAND, answer.Vector.AUTN)
				if err != nil || bad != nil {
					t.Error(err, bad)
					return
				}
				fmt.Println(i, sqn)
			}
		})
	}
	phones.Wait()
}

func TestNoSQNRepeatsAcrossKill9(t *testing.T) {
	if dir, url, isChild := strings.Cut(os.Getenv(childVariable), "|"); isChild {
		issueVectors(t, Options{Dir: dir, URL: url})
		return
	}
	onBoth(t, killRepeatedly)
}

func killRepeatedly(t *testing.T, o Options) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var last [sims]aka.SQN
	for run, killAfter := range []int{1, 70, 3, 129, 500, 17, 260, 64, 1000, 33} {
		child := exec.CommandContext(ctx, os.Args[0], "-test.run=^"+path.Dir(t.Name())+"$")
		child.Env = append(os.Environ(), childVariable+"="+o.Dir+"|"+o.URL)
		out, err := child.StdoutPipe()
		check(t, err)
		check(t, child.Start())
		count := 0
		for lines := bufio.NewScanner(out); lines.Scan(); {
			var sim int
			var sqn aka.SQN
			if _, err := fmt.Sscan(lines.Text(), &sim, &sqn); err != nil {
				t.Fatalf("run %d: %s", run, lines.Text())
			}
			if limit := last[sim] + aka.SQN(run+1)*100<<5; sqn <= last[sim] || sqn > limit {
				t.Errorf("run %d: SIM %d got SQN %d after %d", run, sim, sqn, last[sim])
			}
			last[sim] = sqn
			if count++; count == killAfter {
				check(t, child.Process.Kill())
			}
		}
		if err := child.Wait(); count < killAfter || child.ProcessState.Exited() {
			t.Fatalf("run %d was not killed: %d vectors, %v", run, count, err)
		}
	}
}
