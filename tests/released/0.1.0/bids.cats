goods 4
bids 4
dummy 0

0	6.0	0	3	#
1	1.0	1	3	#
2	5.0	2	#
3	8.0	0	2	#
