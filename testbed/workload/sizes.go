package workload

import (
	"sort"
	"strings"
)

// A CDFPoint says what share of all flows have at most a number of bytes.
type CDFPoint struct {
	Bytes float64 `json:"bytes"`
	Share float64 `json:"share"`
}

// Sizes is a cumulative distribution of flow sizes. It is linear between its points, and its last point
// has a share of 1. If its first point has a share above 0, that share of flows have exactly the first size.
type Sizes []CDFPoint

// Fixed returns the distribution in which all flows have one size.
func Fixed(bytes float64) Sizes { return Sizes{{Bytes: bytes, Share: 1}} }

// Mean returns the mean size of a flow, in bytes.
func (s Sizes) Mean() float64 {
	mean := s[0].Bytes * s[0].Share
	for i := 1; i < len(s); i++ {
		low, high := s[i-1], s[i]
		mean += (low.Bytes + high.Bytes) / 2 * (high.Share - low.Share)
	}
	return mean
}

// Quantile returns the size that a share of all flows do not exceed.
func (s Sizes) Quantile(share float64) float64 {
	i := sort.Search(len(s)-1, func(i int) bool { return s[i].Share >= share })
	if i == 0 {
		return s[0].Bytes
	}
	low, high := s[i-1], s[i]
	return low.Bytes + (high.Bytes-low.Bytes)*(share-low.Share)/(high.Share-low.Share)
}

// BuiltInNames lists the distributions that need no file.
var BuiltInNames = []string{"websearch", "datamining", "enterprise"}

// BuiltIn returns the built-in distribution with a name, or nil if there is none. It ignores letter case,
// hyphens, underscores and spaces.
func BuiltIn(name string) Sizes {
	withoutSeparators := strings.NewReplacer("-", "", "_", "", " ", "").Replace(name)
	return builtIn[strings.ToLower(withoutSeparators)]
}

var builtIn = map[string]Sizes{
	// Measured by Alizadeh et al., "Data Center TCP (DCTCP)", SIGCOMM 2010.
	"websearch": {
		{0, 0}, {1e4, .15}, {2e4, .2}, {3e4, .3}, {5e4, .4}, {8e4, .53}, {2e5, .6},
		{1e6, .7}, {2e6, .8}, {5e6, .9}, {1e7, .97}, {3e7, 1},
	},
	// Measured by Greenberg et al., "VL2", SIGCOMM 2009.
	"datamining": {
		{0, 0}, {180, .1}, {216, .2}, {560, .3}, {900, .4}, {1100, .5}, {1870, .6},
		{3160, .7}, {1e4, .8}, {4e5, .9}, {3.16e6, .95}, {1e8, .98}, {1e9, 1},
	},
	// Measured by Alizadeh et al., "CONGA", SIGCOMM 2014. These quantiles are second-hand, and rounded.
	"enterprise": {
		{250, 0}, {400, .1}, {640, .2}, {900, .3}, {1400, .4}, {2000, .5}, {3200, .6},
		{5600, .7}, {1e4, .8}, {3.7e4, .9}, {1.3e5, .95}, {3.4e5, .97}, {9e5, .98}, {2.2e6, .99},
		{3.8e6, .993}, {8.6e6, .996}, {1.3e7, .997}, {2.3e7, .998}, {4.1e7, .999}, {6.7e7, .9995},
		{1.2e8, .9998}, {1.7e8, .9999}, {2.3e8, .99995}, {4.4e8, .99999}, {5.6e8, .999996},
		{1e9, .999999}, {1.8e9, 1},
	},
}
