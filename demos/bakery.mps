* A bakery plans one morning. How many trays of each product earn the most?
*
* A tray earns its profit, and uses flour and butter (kg), oven time and
* bakers' time (hours). A cafe has a standing order for 6 trays of loaves, of
* either kind. The pastry counter must look full, and holds 4 to 12 trays.
* Opening costs 150. A row's marginal is what one more unit of it is worth.
NAME          BAKERY
OBJSENSE
    MAX
ROWS
 N  profit
 L  flour
 L  butter
 L  oven
 L  bakers
 G  cafe
 L  counter
COLUMNS
    sourdough  profit   38   flour    6
    sourdough  oven   0.75   bakers   0.5
    sourdough  cafe      1
    rye        profit   30   flour    5
    rye        oven      1   bakers   0.25
    rye        cafe      1
    baguette   profit   22   flour    4
    baguette   oven    0.5   bakers   0.25
    croissant  profit   54   flour    2
    croissant  butter  1.5   oven     0.25
    croissant  bakers    1   counter  1
    brioche    profit   40   flour    3
    brioche    butter    1   oven     0.5
    brioche    bakers  0.5   counter  1
RHS
    limits     profit  150   flour  104
    limits     butter   12   oven    16
    limits     bakers 12.5   cafe     6
    limits     counter  12
RANGES
    spread     counter   8
BOUNDS
 UP demand     sourdough  10
 UP demand     baguette    8
 UP demand     brioche     8
ENDATA
