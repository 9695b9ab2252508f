graph [
  node [ id 0 label "Cluj" Longitude 23.6 Latitude 46.8 ]
  node [ id 1 label "Iasi" ]
  node [ id 2 label "Iasi" ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 0 ]
]
