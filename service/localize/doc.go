// Package localize is the localiser. It names the links, switches, route entries and hosts that lose packets, from the
// packets that hosts sent and lost on each path. The problem is known as loss tomography. The package needs no
// topology, because each path names every switch that it crosses.
//
// # The model
//
// A loss rate r is held as its additive loss, -ln(1-r), so that the loss of a path is the sum over its components. For
// a small rate the two are about equal. Time is divided into slots of half a second.
//
// Each count is a binomial sample of its path's loss. The cost of a count is how badly it fits the loss that is
// predicted for it, as a difference of log-likelihoods (likelihood.go). All log-likelihoods are natural logarithms, so
// their unit is the nat.
//
// A hypothesis says that one component has a certain loss over an interval of slots (hypothesis.go), for the packets of
// a scope (scope.go). Its gain is how much it lowers the total cost. Its score is the gain less a penalty, which stands
// for the prior odds against such a fault.
//
// # The default method
//
// The method looks for the set of hypotheses with the highest total score. Evidence.Analyse runs steps 2 to 9.
//
//  1. Number the components, and turn each count into an observation: the numbers of the components that its packets
//     crossed (evidence.go, names.go, registry.go).
//  2. Learn the loss that links have without a fault (background.go, background_fit.go).
//  3. Compute each observation's cost in a network with only that loss. The candidates are the components whose paths
//     have enough cost to explain (residuals.go, index.go).
//  4. Fit each candidate alone: find the loss, the interval and the scope that gain the most (fit.go, scope_fit.go,
//     terms.go).
//  5. Assume the hypothesis with the best score, update the costs, and repeat while any score is positive (greedy.go).
//  6. Try a whole switch in place of the hypotheses on its links and route entries (merge.go).
//  7. Fit each hypothesis again beside the others, and drop or replace it where that scores better (refit.go). Steps 5
//     to 7 repeat until nothing changes.
//  8. If some pairs of hosts are explained badly, repeat those steps with faults on just those pairs (pairs.go).
//  9. For each fault that has not ended, list the components that explain the counts nearly as well (alternatives.go).
//  10. Report those faults (verdict.go), each with an estimate of its loss rate (estimate.go, sizes.go). A fault is a
//     suspect only if it can be told from congestion (confirm.go). Report the queues that explain other losses
//     (congestion.go), and what the verdict rests on (basis.go).
//
// Analysis.ChooseProbes then picks the probes that will tell the next analysis the most (probes.go, probe_paths.go).
// Some test particular components (probe_targets.go), with the sizes and between the hosts that matter (probe_kinds.go,
// probe_pairs.go). The rest cover components that few packets reach (probe_coverage.go). A Sweep covers all links,
// whatever has been lost (sweep.go, topology.go).
//
// # Other files
//
// paper.go and votes.go hold the two published methods that the default is compared with. The files csv*.go read and
// write recorded counts.
//
// This package is not part of Volur's public API, and may change in any release.
package localize
