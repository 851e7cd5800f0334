// Package bpf holds the programs that run in the kernel, and loads them. The compiled objects are committed, so
// building Volur needs only Go. `make generate` compiles them again with clang.
//
//	host.c      counts and moves a host's TCP connections; Host loads it
//	stitch.c    pushes MPLS labels onto a host's packets; Stitcher loads it
//	port.c      hands a switch port's frames to AF_XDP sockets; Redirect loads it
//	arrivals.c  logs when packets enter a TAP; ArrivalLogger loads it
//	dctcp.c     is a congestion control; RegisterDCTCP loads it
//
// To read the host programs, begin with records.h, and then follow a packet through egress.h and ingress.h.
//
// This package is not part of Volur's public API, and may change in any release.
package bpf

//go:generate go tool bpf2go -target bpfel port port.c
//go:generate go tool bpf2go -target bpfel -type probe_arrival -type ended_leg -type way -type leg host host.c
//go:generate go tool bpf2go -target bpfel arrivals arrivals.c
//go:generate go tool bpf2go -target bpfel stitch stitch.c
//go:generate go tool bpf2go -target bpfel -no-global-types dctcp dctcp.c
