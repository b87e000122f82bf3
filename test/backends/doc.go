// Package backends tests the IPsec back ends against each other and the kernel.
package backends
