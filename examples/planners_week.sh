#!/bin/sh
# A planner's week from the shell, on RTS-79. It writes its files into the current folder.
# HOURS=48 GAP=0.05 makes it quick.
set -eu
rules="--gap ${GAP:-0.01} --time-limit 5min --no-progress"

python -c "
from pypsa_jumuc.examples import rts79
n = rts79(hours=${HOURS:-168}, week=2)
n.generators['maintainable'] = False
n.export_to_netcdf('grid.nc')"

echo "== Before the week: plan the requests"
cat > requests.csv <<CSV
ticket,unit,start,duration,shift_cost
T-101,G10,2024-01-08 02:00,8,2000
T-102,G8,2024-01-08 12:00,8,2000
T-103,G24,2024-01-09 00:00,6,2000
CSV
pypsa-jumuc solve grid.nc --requests requests.csv --crews 1 --reserve-factor 1.05 $rules --output approved.nc
pypsa-jumuc headroom approved.nc

echo "== An owner asks for a time at which the crew is busy, and then for another"
cat > asked.csv <<CSV
ticket,unit,start,duration
T-104,G3,2024-01-08 14:00,4
T-105,G3,2024-01-09 10:00,4
CSV
pypsa-jumuc check approved.nc --requests asked.csv --no-progress

echo "== The second is approved"
printf 'ticket,unit,start,duration,fixed\nT-105,G3,2024-01-09 10:00,4,yes\n' > granted.csv
pypsa-jumuc replan approved.nc --requests granted.csv $rules --output granted.nc

echo "== On Monday morning, the first job turns out to need four hours more"
printf 'ticket,unit,start,duration\nT-101,G10,2024-01-08 02:00,12\n' > overrun.csv
pypsa-jumuc replan granted.nc --requests overrun.csv --now "2024-01-08 08:00" $rules --output revised.nc

echo "== For the meeting"
pypsa-jumuc compare revised.nc approved.nc
pypsa-jumuc report revised.nc --earlier approved.nc --output meeting.html
