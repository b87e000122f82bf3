// Package e2e tests whole flows through every role, from the binary and under fake time.
package e2e
