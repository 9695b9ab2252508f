# The cities, positions and links are from the Internet Topology Zoo (Knight, Nguyen, Falkner,
# Bowden and Roughan, 2011), CC BY 4.0. This project added the hosts.
description: Internet2's Abilene backbone of 2005, with a host in each of its 11 cities
routers:
  new-york: {position: [-74.01, 40.71]}
  chicago: {position: [-87.65, 41.85]}
  washington-dc: {position: [-77.04, 38.9]}
  seattle: {position: [-122.33, 47.61]}
  sunnyvale: {position: [-122.04, 37.37]}
  los-angeles: {position: [-118.24, 34.05]}
  denver: {position: [-104.98, 39.74]}
  kansas-city: {position: [-94.63, 39.11]}
  houston: {position: [-95.36, 29.76]}
  atlanta: {position: [-84.39, 33.75]}
  indianapolis: {position: [-86.16, 39.77]}
hosts:
  - h-new-york
  - h-chicago
  - h-washington-dc
  - h-seattle
  - h-sunnyvale
  - h-los-angeles
  - h-denver
  - h-kansas-city
  - h-houston
  - h-atlanta
  - h-indianapolis
links:
  - [new-york, chicago]
  - [new-york, washington-dc]
  - [chicago, indianapolis]
  - [washington-dc, atlanta]
  - [seattle, sunnyvale]
  - [seattle, denver]
  - [sunnyvale, los-angeles]
  - [sunnyvale, denver]
  - [los-angeles, houston]
  - [denver, kansas-city]
  - [kansas-city, houston]
  - [kansas-city, indianapolis]
  - [houston, atlanta]
  - [atlanta, indianapolis]
  - [h-new-york, new-york]
  - [h-chicago, chicago]
  - [h-washington-dc, washington-dc]
  - [h-seattle, seattle]
  - [h-sunnyvale, sunnyvale]
  - [h-los-angeles, los-angeles]
  - [h-denver, denver]
  - [h-kansas-city, kansas-city]
  - [h-houston, houston]
  - [h-atlanta, atlanta]
  - [h-indianapolis, indianapolis]
