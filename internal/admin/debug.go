package admin

import (
	"net/http"
	"net/http/pprof"
	"runtime"

	"github.com/imscore/imscore/internal/control"
)

// The paths that [WithDebug] adds.
const (
	ProfilesPath = "/debug/pprof/"
	HeapPath     = "/debug/heap"
)

// Heap is what is still in use after a collection.
type Heap struct {
	Bytes   uint64 `json:"bytes"`
	Objects uint64 `json:"objects"`
}

// WithDebug adds Go's profiles and the live heap to an API. They are for the
// control socket alone: they show the process's insides, and can stall it.
func WithDebug(api http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", api)
	mux.HandleFunc("GET "+ProfilesPath, pprof.Index)
	mux.HandleFunc("GET "+ProfilesPath+"profile", pprof.Profile)
	mux.HandleFunc("GET "+ProfilesPath+"trace", pprof.Trace)
	mux.Handle("GET "+HeapPath, control.Handler(func(*http.Request) (Heap, error) {
		runtime.GC()
		runtime.GC() // a sync.Pool outlives one collection
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return Heap{stats.HeapAlloc, stats.HeapObjects}, nil
	}))
	return mux
}
