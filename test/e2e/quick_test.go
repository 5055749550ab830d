//go:build !faults

package e2e

// scale multiplies the rounds of the random tests. The fault suite runs them again with more.
const scale = 1
