// Package docs is the manual. Its only code is the tests that run the manual's
// commands and follow its links.
package docs
