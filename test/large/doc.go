// Package large tests estimates for tables that are far over the row cap, on generated data.
package large
