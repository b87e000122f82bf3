// Package bench measures the binary beside Kamailio, and soaks it. `make bench`
// and `make soak` run it; docs/performance.md has the method.
package bench
