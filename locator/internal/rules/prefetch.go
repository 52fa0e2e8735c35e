package rules

// Prefetcher brings into the cache what several Finds will need. It walks the
// tries for all of them a digit at a time, so that their waits for memory overlap.
type Prefetcher struct {
	walks   []walk
	touched uint32 // keeps the compiler from dropping loads whose value is not needed
}

type walk struct {
	node   *digitNode
	digits []byte
}

// Add takes the digits of an IMSI or a number.
func (p *Prefetcher) Add(s *Set, digits []byte, imsi bool) {
	p.walks = append(p.walks, walk{s.trie(imsi), digits})
}

// Fetch does the walks, and forgets them.
func (p *Prefetcher) Fetch(s *Set) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for depth, going := 0, true; going; depth++ {
		going = false
		for i := range p.walks {
			if w := &p.walks[i]; depth < len(w.digits) {
				if child := w.node.children[w.digits[depth]-'0']; child != nil {
					w.node, going = child, true
				} else {
					w.digits = nil
				}
			}
		}
	}
	for _, w := range p.walks {
		p.touched += uint32(len(w.node.ranges))
	}
	for _, w := range p.walks {
		if rule := w.node.prefix; rule != nil {
			p.touched += rule.Pool
		}
	}
	clear(p.walks)
	p.walks = p.walks[:0]
}
