// Package interop tests the binary against programs that we did not write.
package interop
