// Package protect is what the two back ends have in common: it keeps account of
// sets, ports and sockets, so that a port is protected from before its first
// socket is bound until nothing can send from it any more. A [Driver] does the
// protecting.
package protect
