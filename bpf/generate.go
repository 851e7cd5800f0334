// Package bpf holds the programs that run in the kernel, and loads them. The compiled objects are
// committed, so building Volur needs only Go; `make generate` remakes them with clang.
package bpf

//go:generate go tool bpf2go -target bpfel port port.c
//go:generate go tool bpf2go -target bpfel -type ended_leg -type way -type leg host host.c
//go:generate go tool bpf2go -target bpfel stitch stitch.c
//go:generate go tool bpf2go -target bpfel -no-global-types dctcp dctcp.c
