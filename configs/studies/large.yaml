format_version: 1
title: Large CUTEst problems
description: The default solver, SQP and Ipopt on 20 problems with up to 21,000 variables and constraints.
configs: [default, sqp]
peers: [ipopt]
count_handover: true  # These are whole solvers.
time_limit: 30
max_iterations: 3000
problems:
  - "cutest:BRATU2D(72)"
  - "cutest:BRATU3D(17)"
  - "cutest:CAMSHAPE(800)"
  - "cutest:CLNLBEAM(3000)"
  - "cutest:CORKSCRW(500)"
  - "cutest:CVXQP1(3000)"
  - "cutest:DRCAV1LQ(31)"
  - "cutest:DTOC1NA(1000,2,4)"
  - "cutest:DTOC5(5000)"
  - "cutest:ELEC(50)"
  - "cutest:GASOIL(400)"
  - "cutest:HAGER4(2500)"
  - "cutest:LUKVLE1(5000)"
  - "cutest:LUKVLI3(5000)"
  - "cutest:NCVXBQP1(5000)"
  - "cutest:OBSTCLAE(75,75)"
  - "cutest:OPTMASS(1000)"
  - "cutest:SVANBERG(3000)"
  - "cutest:TORSION1(37)"
  - "cutest:UBH5(1000)"
