package scscf_test

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/imscore/imscore/pkg/cx"
	"github.com/imscore/imscore/pkg/sip"
)

// TestHeapPerRegisteredPhone holds the S-CSCF to its part of 8 KiB for all roles.
func TestHeapPerRegisteredPhone(t *testing.T) {
	const warmUp, phones, budget = 20, 100, 4500
	withRig(t, nil, func(r *rig) {
		heap := func() int64 {
			time.Sleep(time.Minute) // transactions end
			r.hss.mars, r.hss.sars = nil, nil
			runtime.GC()
			runtime.GC()
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			return int64(stats.HeapAlloc)
		}
		var before int64
		for i := range warmUp + phones {
			if i == warmUp {
				before = heap()
			}
			imsi, number := fmt.Sprintf("00101%010d", i), fmt.Sprintf("+1555%07d", i)
			h := r.sim("192.0.2.1")
			h.username, h.impu = imsi+"@ims.test", "sip:"+imsi+"@ims.test"
			h.params = imeiParam + `;+g.3gpp.smsip;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";video`
			r.hss.accounts[h.username] = &account{scheme: cx.SchemeAKAv1, sets: [][]cx.ServiceProfile{identities("sip:"+number+"@ims.test", "tel:"+number, h.impu)}}
			h.register()
			delete(r.hss.accounts, h.username)
			time.Sleep(time.Millisecond) // timers that fire together leave goroutines in the heap
			for _, asserted := range []string{"<tel:" + number + ">", h.path} {
				w := r.watcher("192.0.2.1:5062", "sip:"+number+"@ims.test").via(r.edge)
				w.subscribe(sip.StatusOK, "Route: "+h.route, "P-Asserted-Identity: "+asserted)
				w.expect("active")
			}
		}
		each := (heap() - before) / phones
		if r.Logf("%d bytes for a registration with two subscriptions", each); each > budget {
			r.Errorf("that is over %d", budget)
		}
	})
}
