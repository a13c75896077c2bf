package fft

var (
	fold4, fold8             = fold4Go, fold8Go
	unfold4, unfold8         = unfold4Go, unfold8Go
	split4, merge4           = split4Go, merge4Go
	splitLeaves, mergeLeaves = splitLeavesGo, mergeLeavesGo
)
