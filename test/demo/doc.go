// Package demo tests the demo and ue commands of the built binary.
package demo
