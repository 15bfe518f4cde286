package policy

// AtPath returns the object with a [Ref.Path], or nil.
func (s *Snapshot) AtPath(path string) *Entry { return s.entries.get(path) }
