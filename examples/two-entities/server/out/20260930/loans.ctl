rows,ead
5,582380.50
