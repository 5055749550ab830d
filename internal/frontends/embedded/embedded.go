// Package embedded runs real NATS and SpiceDB servers inside relsync dev.
// The build tag noembed leaves them out.
package embedded

// Config says where the servers listen. Both addresses must be on loopback. With none for NATS, only SpiceDB runs.
type Config struct {
	NATS, SpiceDB string
	// StoreDir holds NATS's streams. SpiceDB keeps nothing on disk.
	StoreDir string
	Key      string
}
