package main

import (
	"os"
	"runtime/debug"
)

// tuneCollector trades memory for CPU, unless GOGC says otherwise. Most of a
// busy core's heap is transactions that linger for 32 s, and each collection
// marks them all again.
func tuneCollector() {
	const percent = 200
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(percent)
	}
}
