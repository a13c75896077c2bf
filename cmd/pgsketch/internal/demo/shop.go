package demo

import (
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
)

const (
	accounts    = 50_000
	enterprises = 5 // the accounts with the lowest IDs
	products    = 20_000
	orders      = 600_000
	reviews     = 120_000
)

// shop is a wholesaler's database with the skew that real ones have: a few accounts place many of
// the orders, and the products that sell well are also those with many reviews.
func shop() *story {
	random := rand.New(rand.NewPCG(1, 2))
	popularity := rand.NewZipf(random, 1.2, 100, products-1)
	product := func() uint64 { return 1 + popularity.Uint64() }
	return &story{
		about: "a generated shop, in which a few accounts and products have most of the orders",
		tables: []dataset.Table{
			generated("accounts", "id integer, plan text", "", accounts, func(id int) string {
				if id <= enterprises {
					return "enterprise"
				}
				return []string{"free", "free", "team"}[random.IntN(3)]
			}),
			generated("orders", "id integer, account_id integer, product_id integer", "account_id", orders, func(int) string {
				account := 1 + random.IntN(accounts)
				if random.IntN(5) == 0 {
					account = 1 + random.IntN(enterprises)
				}
				return fmt.Sprintf("%d\t%d", account, product())
			}),
			generated("products", "id integer, price integer", "", products, func(int) string { return fmt.Sprint(1 + random.IntN(100)) }),
			generated("reviews", "id integer, product_id integer, status text", "product_id", reviews, func(int) string {
				status := "published"
				if random.IntN(200) == 0 {
					status = "flagged"
				}
				return fmt.Sprintf("%d\t%s", product(), status)
			}),
		},
		joins:    []string{"accounts.id=orders.account_id", "orders.product_id=products.id", "products.id=reviews.product_id"},
		keepRows: 200_000,
		query: `SELECT count(*) FROM accounts a
  JOIN orders o ON o.account_id = a.id
  JOIN products p ON p.id = o.product_id
  JOIN reviews r ON r.product_id = p.id
WHERE a.plan = 'enterprise' AND p.price > 10 AND r.status = 'flagged'`,
		write: fmt.Sprintf(`INSERT INTO reviews
SELECT %d + n, n %% 500 + 1, 'flagged' FROM generate_series(1, 2000) n`, reviews),
		unfiltered: `SELECT count(*) FROM accounts a
  JOIN orders o ON o.account_id = a.id
  JOIN reviews r ON r.product_id = o.product_id`,
		long: []string{
			"SELECT r.status, count(*) FROM reviews r JOIN products p ON p.id = r.product_id WHERE p.price > 90 GROUP BY 1",
			`SELECT a.id, sum(p.price) FROM accounts a
  JOIN orders o ON o.account_id = a.id
  JOIN products p ON p.id = o.product_id
WHERE a.plan = 'enterprise' GROUP BY 1`,
		},
		short: []string{
			"SELECT o.id, p.price FROM orders o JOIN products p ON p.id = o.product_id WHERE o.account_id = %d",
			"SELECT r.status, p.price FROM reviews r JOIN products p ON p.id = r.product_id WHERE r.product_id = %d",
		},
	}
}

// generated describes a table whose first column counts its rows, and whose others come from rest.
func generated(name, columns, indexed string, rows int, rest func(id int) string) dataset.Table {
	return dataset.Table{
		Name: name, Origin: "generated " + name, Columns: dataset.Columns(columns, indexed),
		WriteRows: func(w io.Writer) error {
			for id := 1; id <= rows; id++ {
				if _, err := fmt.Fprintf(w, "%d\t%s\n", id, rest(id)); err != nil {
					return err
				}
			}
			return nil
		},
	}
}
