// Package unionfind merges sets that share a member.
package unionfind

// Sets maps a member to its parent. A root is absent, so every value starts in a set of its own.
type Sets[T comparable] map[T]T

// Find returns the member that stands for a member's set.
func (s Sets[T]) Find(member T) T {
	parent, ok := s[member]
	if !ok {
		return member
	}
	s[member] = s.Find(parent)
	return s[member]
}

// Union merges the sets of two members.
func (s Sets[T]) Union(a, b T) {
	a, b = s.Find(a), s.Find(b)
	if a != b {
		s[b] = a
	}
}
