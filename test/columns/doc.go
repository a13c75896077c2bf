// Package columns tests, through SQL, what is answered from column summaries.
package columns
