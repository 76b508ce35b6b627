package redisstore

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
)

// An address is what a store's URL says.
type address struct {
	hosts              []string // each with its port
	tls                bool
	username, password string
	database           int
	name               string

	cluster                            bool
	master                             string // its name at the Sentinels
	sentinelUsername, sentinelPassword string
}

const escapeHint = "; in a password, write / ? # @ % as %2F %3F %23 %40 %25"

// parseURL quotes nothing in its errors, since a password with a stray
// character in it can end up in any part of a URL.
func parseURL(text string) (address, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err != nil || strings.Contains(text, "#") || strings.Contains(u.Path, "@") || strings.Contains(u.RawQuery, "@"):
		return address{}, errors.New("the URL is malformed" + escapeHint)
	case u.Scheme != "redis" && u.Scheme != "rediss":
		return address{}, errors.New("the URL must start with redis:// or rediss://")
	}
	a := address{tls: u.Scheme == "rediss", username: u.User.Username()}
	a.password, _ = u.User.Password()
	if a.username != "" && a.password == "" {
		return address{}, errors.New("the URL has a user and no password; for a password alone, write redis://:password@host")
	}
	if path := strings.TrimPrefix(u.Path, "/"); path != "" {
		if a.database, err = strconv.Atoi(path); err != nil || a.database < 0 {
			return address{}, errors.New("the URL's path must be a database number")
		}
	}
	more, err := a.readQuery(u.RawQuery)
	if err != nil {
		return address{}, err
	}
	for _, host := range append([]string{u.Host}, more...) {
		if err := a.addHost(host); err != nil {
			return address{}, err
		}
	}
	return a, a.check()
}

func (a *address) readQuery(raw string) (hosts []string, err error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, errors.New("the URL's parameters are malformed" + escapeHint)
	}
	hosts = query["addr"]
	query.Del("addr")
	var cluster string
	fields := map[string]*string{
		"name": &a.name, "cluster": &cluster, "master": &a.master,
		"sentinel_username": &a.sentinelUsername, "sentinel_password": &a.sentinelPassword,
	}
	for name, values := range query {
		if fields[name] == nil || len(values) != 1 || values[0] == "" {
			return nil, errors.New("the URL's parameters can be addr, and one each of name, cluster, master, sentinel_username and sentinel_password")
		}
		*fields[name] = values[0]
	}
	if a.cluster = cluster != ""; a.cluster && cluster != "true" {
		return nil, errors.New("the URL's cluster parameter can only be true")
	}
	return hosts, nil
}

func (a *address) addHost(host string) error {
	u, err := url.Parse("//" + host)
	if err != nil || u.Host != host || u.Hostname() == "" || strings.ContainsAny(u.Hostname(), ",[]") {
		return errors.New("the URL and each addr parameter need one host")
	}
	usual := "6379"
	if a.master != "" {
		usual = "26379"
	}
	port := cmp.Or(u.Port(), usual)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return errors.New("a port in the URL is not from 1 to 65535")
	}
	a.hosts = append(a.hosts, net.JoinHostPort(u.Hostname(), port))
	return nil
}

func (a *address) check() error {
	switch {
	case a.cluster && a.master != "":
		return errors.New("the URL can have master or cluster, but not both")
	case a.cluster && a.database != 0:
		return errors.New("a Cluster has only database 0")
	case !a.cluster && a.master == "" && len(a.hosts) > 1:
		return errors.New("the URL has addr, so it needs master=NAME for Sentinel, or cluster=true")
	case a.master == "" && a.sentinelUsername+a.sentinelPassword != "":
		return errors.New("the URL has a Sentinel's user or password, so it needs master=NAME")
	}
	return nil
}
