package diameter

import "slices"

// Reaches reports whether [Server.Request] has a connection to try for a host.
func (s *Server) Reaches(host string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.conns, func(c *conn) bool { return c.peer.is(host) || c.hasOrigin(host) || c.peer.relay })
}
