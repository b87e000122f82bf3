package cx

// Reaches reports whether a connection may lead to an S-CSCF.
func (s *Server) Reaches(origin Origin) bool { return s.peers.Reaches(origin.Host) }
