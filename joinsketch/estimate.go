package joinsketch

import (
	"math"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

// Estimate returns an unbiased estimate of the key's frequency.
func (s *Sketch) Estimate(key uint64) float64 {
	hash := s.hash(key)
	id := s.identify(hash)
	return s.inFrequent(key, hash) + s.inMedium(id) + s.inInfrequent(id)
}

// Frequency is Estimate, under the paper's name.
func (s *Sketch) Frequency(key uint64) float64 { return s.Estimate(key) }

func (s *Sketch) inFrequent(key, hash uint64) float64 {
	bucket := s.frequentBucket(hash)
	if i := bucket.find(key); i >= 0 {
		return float64(bucket.counts[i])
	}
	return 0
}

func (s *Sketch) inInfrequent(id identity) float64 { return s.infrequent.Estimate(uint64(id)) }

// Top returns the k heaviest keys of the frequent part, heaviest first, with their estimated frequencies.
func (s *Sketch) Top(k int) []Item {
	var items []Item
	for key, count := range s.eachFrequent {
		items = append(items, Item{Key: key, Count: count + int64(s.inInfrequent(s.identify(s.hash(key))))})
	}
	return sketchkit.Top(items, k)
}

// InnerProduct returns an unbiased estimate of the size of the two streams' join: the sum of nine
// pieces, one for each pair of parts. The four between frequent and medium parts are exact.
func (s *Sketch) InnerProduct(other *Sketch) (float64, error) {
	if s.seed != other.seed || len(s.medium) != len(other.medium) || s.infrequentBytes != other.infrequentBytes {
		return 0, sketch.ErrMismatch
	}
	var sum float64
	for key, count := range s.eachFrequent { // with all three parts
		sum += float64(count) * other.Estimate(key)
	}
	for key, count := range other.eachFrequent { // with the medium and infrequent parts
		id := s.identify(s.hash(key))
		sum += float64(count) * (s.inMedium(id) + s.inInfrequent(id))
	}
	for id, count := range s.eachMedium {
		sum += count * (other.inMedium(id) + other.inInfrequent(id))
	}
	for id, count := range other.eachMedium {
		sum += count * s.inInfrequent(id)
	}
	// The rows' mean is unbiased where their median is not, and no heavy key is left to spoil it.
	width := min(s.infrequent.Width(), other.infrequent.Width())
	for _, dot := range s.infrequent.Folded(width).Dots(other.infrequent.Folded(width)) {
		sum += dot / infrequentDepth
	}
	return sum, nil
}

// Cosine estimates the cosine similarity of the two streams' frequencies. It is 0 if either is empty.
func (s *Sketch) Cosine(other *Sketch) (float64, error) {
	product, err := s.InnerProduct(other)
	if err != nil {
		return 0, err
	}
	// A sketch always matches itself.
	left, _ := s.InnerProduct(s)
	right, _ := other.InnerProduct(other)
	if left <= 0 || right <= 0 {
		return 0, nil
	}
	return max(-1, min(1, product/math.Sqrt(left*right))), nil
}
