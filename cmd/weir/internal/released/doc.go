// Package released tests that what was released keeps working. It builds the
// released commit and the working tree, asks both the same questions from outside,
// and fails on whatever only the release has. So an addition needs no change here.
//
// Run it with make released, which names the commit. It needs the git history, and
// a plain go test skips it.
package released
