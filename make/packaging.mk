.PHONY: deb test-deb test-compose

deb: deps
	rm -f dist/*.deb
	packaging/deb/build

# These two need Docker.
test-deb: deb
	packaging/deb/test dist/*.deb

test-compose:
	packaging/docker/test-compose
