package sample

import "github.com/pgsketch/pgsketch/catalog"

// Reshape gives the sample its table's new shape, once Rows has gained the columns that were added.
func (s *Sample) Reshape(table *catalog.Table) { s.table = table }

// Purge frees the rows that have been deleted.
func (s *Sample) Purge() { s.resample() }
